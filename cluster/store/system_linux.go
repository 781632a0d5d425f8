package store

import (
	"os"
	"syscall"
)

// syncData spares the disk the write of the file's modification time.
func syncData(file *os.File) error {
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(file.Fd())))
}

// unmapPages drops the pages of a shared, read-only mapping. The next access brings one back.
func unmapPages(start uintptr, bytes int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(bytes), syscall.MADV_DONTNEED) // only advice
}

func blockBytes(stat *syscall.Statfs_t) int64 { return int64(stat.Frsize) } //nolint:unconvert // it has 32 bits on some processors
