"""Modbus TCP, RTU and RTU over TCP. `tags` and `codec` need no protocol library."""
