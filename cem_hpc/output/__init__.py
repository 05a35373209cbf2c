"""Reports, tables, pictures and ParaView files."""
