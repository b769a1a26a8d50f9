package main

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"text/template"
	"time"

	"caprun/bench/process"
	"caprun/edge/apiclient"
)

//go:embed nginx.conf
var nginxConfig string

// startNginx runs it as one process, so that one pid accounts for all of its CPU and memory.
func (l *lab) startNginx(ctx context.Context, withNchan bool) error {
	f, module := l.caprun.fixture, ""
	if withNchan {
		module = l.Nchan
	}
	address, err := process.FreeAddress()
	if err != nil {
		return err
	}
	var config bytes.Buffer
	path := filepath.Join(l.dir, "nginx.conf")
	err = template.Must(template.New("nginx").Parse(nginxConfig)).Execute(&config, struct {
		Dir, Listen, Provider, App, Nchan string
		Users                             []apiclient.Tenant
	}{l.dir, address, strings.TrimPrefix(f.ProviderURL, "http://"), f.App, module, f.Users})
	if err := errors.Join(err, os.WriteFile(path, config.Bytes(), 0o600)); err != nil {
		return err
	}
	nginx := process.Command(pinned(l.ServerCore, "nginx", "-p", l.dir, "-e", "stderr", "-c", path)...)
	nginx.Stderr = os.Stderr
	if err := nginx.Start(); err != nil {
		return err
	}
	l.undo = append(l.undo, func() error {
		_ = nginx.Process.Kill() // it has nothing to save, and Nchan does not exit cleanly without a master
		_ = nginx.Wait()
		return nil
	})
	l.nginx = contestant{"nginx", "http://" + address, nginx.Process.Pid, f}
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			return conn.Close()
		}
	}
	return errors.New("nginx did not start")
}
