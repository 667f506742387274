"""The gateway administrator's side: orders go to gateways, answers and proof come back."""
