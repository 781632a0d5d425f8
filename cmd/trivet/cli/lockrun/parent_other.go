//go:build !linux

package lockrun

import "syscall"

// dieWithParent can be had only on Linux.
func dieWithParent(*syscall.SysProcAttr) {}
