// Package process runs caprun, or its benchmark provider, as a child process.
package process

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"caprun/internal/rawjson"
)

const (
	startTimeout = time.Minute
	stopTimeout  = time.Minute
	maxLogBytes  = 4 << 20
)

// Process is a child that has said where it listens.
type Process struct {
	URL     string
	command *exec.Cmd
	exited  chan struct{}
	exitErr error

	mu  sync.Mutex
	log strings.Builder
}

// Command passes on no CAPRUN_ variable, which could point the child at somebody's real data.
func Command(command ...string) *exec.Cmd {
	child := exec.Command(command[0], command[1:]...)
	child.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "CAPRUN_") })
	child.SysProcAttr = attributes()
	return child
}

// Start runs the command with the extra environment, and waits for its "listening" log line.
func Start(env []string, command ...string) (*Process, error) {
	p := &Process{command: Command(command...), exited: make(chan struct{})}
	p.command.Env = append(p.command.Env, env...)
	stderr, err := p.command.StderrPipe()
	if err == nil {
		err = p.command.Start()
	}
	if err != nil {
		return nil, err
	}
	listening := make(chan string, 1)
	go func() {
		defer close(p.exited)
		p.follow(bufio.NewReader(stderr), listening)
		p.exitErr = p.command.Wait()
	}()
	select {
	case p.URL = <-listening:
		return p, nil
	case <-p.exited:
	case <-time.After(startTimeout):
		p.Kill()
	}
	return nil, fmt.Errorf("%s did not start: %s", strings.Join(command, " "), strings.TrimSpace(p.Log()))
}

func (p *Process) follow(log *bufio.Reader, listening chan<- string) {
	for {
		line, err := log.ReadString('\n')
		p.mu.Lock()
		if p.log.Len() < maxLogBytes {
			p.log.WriteString(line)
		}
		p.mu.Unlock()
		var entry struct {
			Message string `json:"msg"`
			URL     string `json:"url"`
		}
		if listening != nil && rawjson.Unmarshal([]byte(line), &entry) == nil && entry.Message == "listening" {
			listening <- entry.URL
			listening = nil
		}
		if err != nil {
			return
		}
	}
}

// PID is the child's process id.
func (p *Process) PID() int { return p.command.Process.Pid }

// Log is what the child has written to standard error.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

// Signal sends one.
func (p *Process) Signal(signal os.Signal) error { return p.command.Process.Signal(signal) }

// Exited is closed once the child has.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Stop sends SIGTERM, and returns how the child exited.
func (p *Process) Stop() error {
	_ = p.command.Process.Signal(syscall.SIGTERM) // fails only if it has exited
	select {
	case <-p.exited:
		return p.exitErr
	case <-time.After(stopTimeout):
		p.Kill()
		return errors.New("the process ignored SIGTERM")
	}
}

// Kill is kill -9.
func (p *Process) Kill() {
	_ = p.command.Process.Kill() // fails only if it has exited
	<-p.exited
}
