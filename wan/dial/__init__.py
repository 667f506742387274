"""The management channel as the gateway opens it: a WebSocket that carries HTTP the other way."""
