"""Consensus ADMM between neighbours on a tree. Knows QPs, links and messages; knows nothing of power."""

from agents.inspection import AgentState, Iteration, Message

__all__ = ["AgentState", "Iteration", "Message"]
