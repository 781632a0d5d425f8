//go:build !linux

package lockrun

import "syscall"

// Only Linux can adopt orphans, or kill a child when its parent dies.
const adoptsOrphans = false

func adoptOrphans() {}

func dieWithParent(*syscall.SysProcAttr) {}
