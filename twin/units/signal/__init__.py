"""Any one tag under the drift watch: no process model, no modes of its own and no advice."""
