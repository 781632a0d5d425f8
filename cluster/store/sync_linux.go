package store

import (
	"os"
	"syscall"
)

// syncData spares the disk the write of the file's modification time.
func syncData(file *os.File) error {
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(file.Fd())))
}
