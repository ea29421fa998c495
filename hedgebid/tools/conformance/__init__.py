"""For providers in other languages: the conformance checks and the AsyncAPI document."""
