"""An OpenAI-compatible endpoint as a provider.

The payload is the request's JSON, and the result is the response's. A stream's chunks are the
response's chunk objects. A payload that is no JSON object is a prompt, and is answered with text.
"""
