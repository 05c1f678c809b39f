"""Chance-constrained AC optimal power flow by iterated margins (Halilbašić, Pinson and Chatzivasileiadis)."""
