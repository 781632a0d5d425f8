package lockrun

import "syscall"

// dieWithParent keeps the command from running on when nobody renews its lease.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
