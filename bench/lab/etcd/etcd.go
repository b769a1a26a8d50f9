// Package etcd runs a temporary etcd on loopback, for benchmarks and tests.
package etcd

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"caprun/bench/process"
)

const startTimeout = time.Minute

// ErrNotInstalled lets a test skip where there is no etcd.
var ErrNotInstalled = errors.New("etcd is not installed; on Debian: apt-get install etcd-server")

// Server is one member.
type Server struct {
	Address          string
	dir, peerAddress string
	// name is its own among those that the list of members has.
	name, members string
	running       *exec.Cmd
}

// Start returns once a member on its own answers.
func Start() (*Server, error) {
	members, err := StartMembers(1)
	if err != nil {
		return nil, err
	}
	return members[0], nil
}

// StartMembers makes one etcd of several, and returns once they all answer.
func StartMembers(count int) (members []*Server, err error) {
	if _, err := exec.LookPath("etcd"); err != nil {
		return nil, ErrNotInstalled
	}
	var list []string
	for i := range count {
		s := &Server{name: fmt.Sprint("member", i)}
		var errs [3]error
		s.Address, errs[0] = process.FreeAddress()
		s.peerAddress, errs[1] = process.FreeAddress()
		s.dir, errs[2] = os.MkdirTemp("", "caprun-etcd-")
		members = append(members, s)
		list = append(list, s.name+"=http://"+s.peerAddress)
		err = errors.Join(err, errors.Join(errs[:]...))
	}
	for i := 0; i < count && err == nil; i++ {
		members[i].members = strings.Join(list, ",")
		err = members[i].launch()
	}
	for i := 0; i < count && err == nil; i++ {
		err = members[i].awaitHealth()
	}
	if err == nil {
		return members, nil
	}
	for _, s := range members {
		err = errors.Join(err, s.Stop())
	}
	return nil, err
}

// Resume starts it again after Kill, with its data.
func (s *Server) Resume() error {
	if err := s.launch(); err != nil {
		return err
	}
	return s.awaitHealth()
}

func (s *Server) launch() error {
	clients, peers := "http://"+s.Address, "http://"+s.peerAddress
	child := process.Command("etcd", "--name", s.name, "--data-dir", s.dir, "--initial-cluster", s.members,
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers)
	child.Env = []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH} // and none of the user's own ETCD_ variables
	if err := child.Start(); err != nil {
		return err
	}
	s.running = child
	return nil
}

func (s *Server) awaitHealth() error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if s.says("/health", `"true"`) {
			return nil
		}
	}
	return errors.New("etcd did not start")
}

// Leads reports whether it is the leader.
func (s *Server) Leads() bool { return s.says("/metrics", "\netcd_server_is_leader 1") }

func (s *Server) says(path, text string) bool {
	probe := http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	answer, err := probe.Get("http://" + s.Address + path)
	if err != nil {
		return false
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	return err == nil && bytes.Contains(body, []byte(text))
}

// Freeze makes it hang, with its connections open.
func (s *Server) Freeze() error { return s.running.Process.Signal(syscall.SIGSTOP) }

// Thaw follows Freeze.
func (s *Server) Thaw() error { return s.running.Process.Signal(syscall.SIGCONT) }

// Kill is kill -9.
func (s *Server) Kill() {
	if s.running != nil {
		_ = s.running.Process.Kill() // fails only if it has exited
		_, s.running = s.running.Wait(), nil
	}
}

// Stop ends it and removes its data.
func (s *Server) Stop() error {
	s.Kill()
	return os.RemoveAll(s.dir)
}
