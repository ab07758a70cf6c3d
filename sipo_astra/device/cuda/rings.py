"""The rings' products by cuBLAS. CuPy copies an operand that is cut, so the large one is whole."""

from ...arrays import DeviceArray
from ..rings import RingSynthesis, RingTable


class CudaRings(RingSynthesis):
    def _multiply(self, table: RingTable, run: slice, given: DeviceArray, out: DeviceArray) -> None:
        self._xp.matmul(table.entries[run], given[:, : table.entries.shape[2]], out=out)

    def _add_product(
        self, table: RingTable, run: slice, given: DeviceArray, out: DeviceArray
    ) -> None:
        turned = self._xp.matmul(given.transpose(0, 2, 1), table.entries[run])
        out[:, : table.entries.shape[2]] += turned.transpose(0, 2, 1)
