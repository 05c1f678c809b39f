"""Consensus ADMM between neighbours on a tree. Knows QPs, links and messages; knows nothing of power.

Each subpackage imports only those before it: `mpi`, `comm`, `local`, `admm`, `algorithms`.

Tuned constants were set by trial, and their comments say how much each matters. Unless they name other studies,
*the trial* is the sum over case33bw-paper, case69-swell and case85-sag in the AC model, case141-swell in the linear
one, and case33bw-noon with fair curtailment and no margins. Counts are erratic: a change of a tenth means little.
"""

from agents.inspection import AgentState, Iteration, Message

__all__ = ["AgentState", "Iteration", "Message"]
