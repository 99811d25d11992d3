"""The experiments of the CA-ADMM paper."""

SUMMARIES = {
    "leaderboard": "Rules, yardsticks and every shipped policy on the named suites",
    "in-domain": "Each family's policies on unseen problems of that family",
    "size": "Policies trained with 10 to 15 variables, run with up to 1,000",
    "transfer": "Policies trained on entire_random_qp, run on each family",
    "lp": "Policies trained on random_qp, run on linear programs",
    "maros-meszaros": "Policies trained on all seven families, run on the public set",
    "interval": "An action every 5, 10, 50 or 100 iterations",
    "timing": "Time per step in the state, the linear system and the policy",
    "published": "The agents as published against the tuned ones, over training seeds",
    "context": "Whether the graph and the history help under the fast protocol",
    "shipped": "Each shipped policy on problems like those that it trained on",
}
