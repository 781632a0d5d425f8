package store

import (
	"fmt"
	"os"
	"strings"
	"syscall"
)

// syncData spares the disk the write of the file's modification time.
func syncData(file *os.File) error {
	return os.NewSyscallError("fdatasync", syscall.Fdatasync(int(file.Fd())))
}

// unmapPages drops the pages of a file's shared, read-only mapping. The next access brings one
// back. raft-boltdb does not tell where the mapping is, so the kernel is asked.
func unmapPages(path string) {
	maps, _ := os.ReadFile("/proc/self/maps") // without it, the pages stay
	for line := range strings.Lines(string(maps)) {
		if !strings.HasSuffix(line, " "+path+"\n") {
			continue
		}
		var start, end uintptr
		var access string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &access); err == nil && access == "r--s" {
			_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, end-start, syscall.MADV_DONTNEED) // only advice
		}
	}
}

func blockBytes(stat *syscall.Statfs_t) int64 { return int64(stat.Frsize) } //nolint:unconvert // it has 32 bits on some processors
