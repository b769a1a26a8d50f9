// Package etcd runs a temporary etcd on loopback, for benchmarks and tests.
package etcd

import (
	"errors"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"time"

	"caprun/bench/process"
)

const startTimeout = time.Minute

// ErrNotInstalled lets a test skip where there is no etcd.
var ErrNotInstalled = errors.New("etcd is not installed; on Debian: apt-get install etcd-server")

// Server is one member on its own.
type Server struct {
	Address          string
	dir, peerAddress string
	running          *exec.Cmd
}

// Start returns once it answers.
func Start() (s *Server, err error) {
	if _, err := exec.LookPath("etcd"); err != nil {
		return nil, ErrNotInstalled
	}
	s = new(Server)
	var errs [3]error
	s.Address, errs[0] = process.FreeAddress()
	s.peerAddress, errs[1] = process.FreeAddress()
	s.dir, errs[2] = os.MkdirTemp("", "caprun-etcd-")
	if err = errors.Join(errs[:]...); err == nil {
		err = s.Resume()
	}
	if err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

// Resume starts it again after Kill, with its data.
func (s *Server) Resume() error {
	clients, peers := "http://"+s.Address, "http://"+s.peerAddress
	child := process.Command("etcd", "--data-dir", s.dir, "--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	child.Env = []string{"ETCD_UNSUPPORTED_ARCH=" + runtime.GOARCH} // and none of the user's own ETCD_ variables
	if err := child.Start(); err != nil {
		return err
	}
	s.running = child
	probe := http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if health, err := probe.Get(clients + "/health"); err == nil && health.Body.Close() == nil && health.StatusCode == http.StatusOK {
			return nil
		}
	}
	return errors.New("etcd did not start")
}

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
