//go:build amd64 || arm64

package socket

import (
	"syscall"
	"unsafe"
)

const supported = true

// receive and send make their calls without telling the scheduler. p must not be empty.
func receive(fd uintptr, p []byte) (int, syscall.Errno) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	return int(n), errno
}

func send(fd uintptr, p []byte) (int, syscall.Errno) {
	const flags = syscall.MSG_NOSIGNAL // a peer that has gone gives an error, and no SIGPIPE
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0)
	return int(n), errno
}
