"""The datacenter simulators' lists of transfers, for `--flows`. A new format is a file, listed here."""

from . import conweave, dcqcn, hpcc, htsim

# Each has a test and a reader. The first whose test passes reads the file.
FLOW_LISTS = (
    (htsim.is_htsim, htsim.read_htsim),
    (dcqcn.is_dcqcn, dcqcn.read_dcqcn),
    (hpcc.is_hpcc, hpcc.read_hpcc),
    (conweave.is_conweave, conweave.read_conweave),
)
