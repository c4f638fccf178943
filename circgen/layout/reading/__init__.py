"""A KiCad board in, its copper out: `board.read_board`, and then `nets.trace_nets`."""
