package stack

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
)

// What a process uses is read from /proc, so these figures need Linux.

func (p *Process) proc(name string) string { return fmt.Sprintf("/proc/%d/%s", p.PID(), name) }

// Descriptors counts the open files and connections.
func (p *Process) Descriptors() (int, error) {
	entries, err := os.ReadDir(p.proc("fd"))
	return len(entries), err
}

// Memory returns a figure of /proc/PID/status, such as VmRSS or RssAnon, in bytes.
func (p *Process) Memory(field string) (int64, error) {
	status, err := os.ReadFile(p.proc("status"))
	if err != nil {
		return 0, err
	}
	kilobytes, err := numberAfter(string(status), field+":")
	return kilobytes << 10, err
}

// ResetPeakMemory makes VmHWM start again from the present VmRSS.
func (p *Process) ResetPeakMemory() error {
	return os.WriteFile(p.proc("clear_refs"), []byte("5"), 0)
}

// Reads counts the system calls that have read from a file or a connection.
func (p *Process) Reads() (int64, error) {
	counts, err := os.ReadFile(p.proc("io"))
	if err != nil {
		return 0, err
	}
	return numberAfter(string(counts), "syscr:")
}

// CPUTime returns the processor time used so far, in steps of 10 ms, or 0 where it is not known.
func (p *Process) CPUTime() time.Duration {
	const userTime, systemTime = 11, 12 // counted from the field after the program's name
	stat, _ := os.ReadFile(p.proc("stat"))
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	if len(fields) <= systemTime {
		return 0
	}
	user, _ := strconv.Atoi(fields[userTime])
	system, _ := strconv.Atoi(fields[systemTime])
	return time.Duration(user+system) * 10 * time.Millisecond
}

func numberAfter(text, label string) (int64, error) {
	_, rest, found := strings.Cut(text, label)
	if !found {
		return 0, fmt.Errorf("%q is missing", label)
	}
	var number int64
	_, err := fmt.Sscan(rest, &number)
	return number, err
}
