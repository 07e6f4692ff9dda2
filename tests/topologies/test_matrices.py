from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from fairwire.fairness import InputError
from fairwire.topologies.importers.matrices import read_matrix, read_vector

A = np.array([[1, 2.5, 0], [0, 1, 4]])


def dense(path):
    return sparse.coo_array(read_matrix(Path(path))[0]).toarray().tolist()


def test_what_the_libraries_write():
    np.save("a.npy", A)
    np.savez("b.npz", A)
    sparse.save_npz("c.npz", sparse.csr_array(A))
    io.mmwrite("d.mtx", sparse.coo_array(A))
    io.mmwrite("e.mtx", A)
    np.savetxt("f.txt", A)
    pd.DataFrame(A).to_csv("g.csv")
    Path("h.mtx").write_text(Path("d.mtx").read_text().upper().replace("\n", " \r\n\r\n"), "utf-16")
    assert [dense(path) for path in Path().iterdir()] == [A.tolist()] * 8


@pytest.mark.parametrize(
    "content",
    [
        b"\xef\xbb\xbf1,2.5,0\r\n0,1,4\r\n",
        "1\t2.5\t0\n0\t1\t4".encode("utf-16"),
        "Kapazitäten 2026\n\n1;2,5;0;\n;;;\n0;1;4;\n".encode("cp1252"),
        b"x,y,z,resource\n1,2.5,0,cpu\n0,1,4,disk\n",
        b"Table 1,,\n 1 , 2.5 , 0\n0,1,4\n",
        b"Sheet,2026\n,NA,007,x\ncpu,1,2.5,0\nNO,0,1,4\n",
    ],
)
def test_tables_as_people_save_them(content):
    Path("a.csv").write_bytes(content)
    assert dense("a.csv") == A.tolist()


@pytest.mark.parametrize("content", ["1,5;2\n", "capacity\n1.5\n2\n"])
def test_vectors(content):
    Path("b.csv").write_text(content)
    assert read_vector("b.csv", "b").tolist() == read_vector("1.5,2", "b").tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,4,5\n", "line 2 has 3 values"),
        ("1,2\n3,x\n", "line 2: 'x' is not a number"),
        ("1,x\n3,4\n", "line 1: 'x' is not a number"),
        ("1,,2\n3,4,5\n", "a cell is empty"),
        (",,,\n", "there are no numbers"),
        ("1,000\t2\n", "ambiguous"),
        ("r,a\nx,1\nTotal,1\n", "totals"),
        ("words\n", "no numbers"),
        ("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 2,5\n", "decimal points"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 1 2\n", "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n99999999999 9 1\n1 1 2\n", "limit"),
    ],
)
def test_bad_matrices(content, message):
    Path("a.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        dense("a.csv")


@pytest.mark.parametrize(
    "content", ["2 3\n4 5 6\n2\n1 3\n1\n2\n", "2 3\n4 1 1\n5 1 2\n6 1 1\n"], ids=["by row", "by column"]
)
def test_or_library_set_cover(content):
    Path("scp.txt").write_text(content)
    assert dense("scp.txt") == [[1, 0, 1], [0, 1, 0]]
    assert read_matrix(Path("scp.txt"))[2].tolist() == [4, 5, 6]
