#!/bin/sh
# From a folder of your own QPs to a C program. It works in the current folder, which should be
# empty, and passes its arguments on to `qpgym train`.
set -eu
here=$(dirname "$0")

python "$here/problems.py" problems
qpgym train --problem problems --steps 100 --out run "$@"
qpgym export problems/0.npz --policy run/policy.safetensors --out controller
cp "$here/main.c" controller/main.c
${CC:-cc} -O2 -Wall -Werror -I controller controller/*.c controller/*/*.c -lm -o park
./park
