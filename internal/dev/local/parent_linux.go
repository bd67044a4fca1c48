package local

import "syscall"

// dieWithParent leaves no server behind a test that panics or is killed.
func dieWithParent(attr *syscall.SysProcAttr, s syscall.Signal) { attr.Pdeathsig = s }
