from tests.broker.conftest import broker, embedded, folder, kind

__all__ = ["broker", "embedded", "folder", "kind"]
