"""Train CA-ADMM with DDPG: `python agents/train_ddpg.py --env QPADMM-v1 --problem random_qp`.

This is `qpgym train` with `--agent ca-admm` as the default. The training itself is in
training/ddpg.py, and `--help` lists its settings.
"""

import sys

from qpgym.cli import main

if __name__ == "__main__":
    arguments = sys.argv[1:]
    # A resumed run knows its own agent, and a later --agent overrides this one.
    resumes = any(argument.partition("=")[0] == "--resume" for argument in arguments)
    sys.exit(main(["train", *([] if resumes else ["--agent", "ca-admm"]), *arguments]))
