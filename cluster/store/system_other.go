//go:build !linux

package store

import (
	"os"
	"syscall"
)

func syncData(file *os.File) error { return file.Sync() }

func unmapPages(string) {}

func blockBytes(stat *syscall.Statfs_t) int64 { return int64(stat.Bsize) }
