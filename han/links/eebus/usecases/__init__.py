"""The use cases LPC, LPP, MPC and MGCP, for an energy guard and a controllable system."""
