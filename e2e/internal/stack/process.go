package stack

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// Patience bounds each wait for something that is sure to happen. It suits a heavily loaded machine.
const Patience = 60 * time.Second

// Process is a running program whose output goes to a file.
type Process struct {
	command *exec.Cmd
	logFile string
	exited  chan struct{}
}

// Start runs a command in a process group of its own, and appends its output to logFile.
func Start(command *exec.Cmd, logFile string) (*Process, error) {
	output, err := os.OpenFile(logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer output.Close()
	command.Stdout, command.Stderr = output, output
	command.SysProcAttr = processAttributes()
	if err := command.Start(); err != nil {
		return nil, err
	}
	p := &Process{command: command, logFile: logFile, exited: make(chan struct{})}
	go func() {
		_ = command.Wait()
		close(p.exited)
	}()
	return p, nil
}

// PID returns the process id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Exited is closed once the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Running reports whether the process has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.command.Process.Signal(signal) }

// Suspend is kill -STOP. On Linux it returns once every thread has stopped.
func (p *Process) Suspend() {
	p.Signal(syscall.SIGSTOP)
	Poll(func() bool {
		threads, _ := filepath.Glob(p.proc("task/*/status"))
		return !slices.ContainsFunc(threads, func(thread string) bool {
			status, _ := os.ReadFile(thread)
			return !strings.Contains(string(status), "State:\tT")
		})
	})
}

// Resume lets a suspended process go on.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }

// Kill is kill -9 for the process and its children. It returns once the process is gone.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
	}
	<-p.exited
}

// Stop asks the process to end, and fails unless it does so with status 0.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Kill()
	}
	if !p.command.ProcessState.Success() {
		return p.failure(errors.New(p.command.ProcessState.String()))
	}
	return nil
}

// Log returns the output so far.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logFile)
	return string(text)
}

// Await calls ready until it succeeds. It gives up when the process ends.
func (p *Process) Await(ready func() error) error {
	var err error
	Poll(func() bool {
		if err = ready(); err != nil && !p.Running() {
			err = fmt.Errorf("ended early: %s", p.command.ProcessState)
			return true
		}
		return err == nil
	})
	if err != nil {
		return p.failure(err)
	}
	return nil
}

// AwaitListener waits until the process accepts connections.
func (p *Process) AwaitListener(network, address string) error {
	return p.Await(func() error {
		connection, err := net.Dial(network, address)
		if err != nil {
			return err
		}
		return connection.Close()
	})
}

func (p *Process) failure(err error) error {
	return fmt.Errorf("%s: %w\n%s", filepath.Base(p.command.Path), err, p.Log())
}

// Poll reports whether done came to hold within Patience.
func Poll(done func() bool) bool {
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(pause*3/2, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}
