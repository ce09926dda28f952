package stack

import "syscall"

// processAttributes ties the process to this one, so that a test that times out leaves nothing running.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
