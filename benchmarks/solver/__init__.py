"""Benchmarks of the solver and the environment."""

SUMMARIES = {
    "speed": "Time to a checked answer, over the fastest of DAQP, PIQP, Clarabel and OSQP",
    "resolve": "The mean and the slowest re-solve on recorded and generated streams, beside rivals",
    "stalls": "Iterations and time on power flows, flux balances and chains, beside PIQP",
    "cliffs": "Time over the fastest rival's as each family grows",
    "soft": "Soft state limits in MPC, beside slack variables and DAQP's soft weights",
    "robustness": "Verdicts and answers on awkward problems, beside OSQP",
    "batch": "A batch's gain from a second core and over a loop, and its memory",
    "layer": "The PyTorch layer's forward and backward pass, beside qpth's and ProxQP's",
    "export": "Exported C's size, RAM and time per re-solve, beside OSQP's generated code",
    "scaling": "Time per iteration and memory at 10,000 and 100,000 variables",
    "startup": "A new process's import and first solve, over osqp's",
    "ablation": "What the protocol, the rule, the learning and the safeguard each gain",
    "features": "The compact policy trained without its memory or its neighbours",
    "training": "What training on a folder of problems gains, and how long it takes",
    "env": "The environment's steps and resets, beside CartPole-v1's steps",
}
