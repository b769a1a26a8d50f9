package server

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/jonboulle/clockwork"

	"caprun/actors/host"
	"caprun/edge/outbound/proxy"
	"caprun/edge/socket"
	"caprun/internal/metrics"
	"caprun/internal/netguard"
)

// guard takes a single address as a block of one.
func (o *Options) guard() (guard netguard.Guard, err error) {
	for _, text := range o.AllowPrivate {
		block, err := netip.ParsePrefix(text)
		if address, notAddress := netip.ParseAddr(text); notAddress == nil {
			block, err = address.Prefix(address.BitLen())
		}
		if err != nil {
			return nil, fmt.Errorf("--allow-private: %q is not an address block such as 10.0.0.0/8", text)
		}
		guard = append(guard, block)
	}
	return guard, nil
}

func (o *Options) proxy() (*proxy.Proxy, error) {
	gateway, err := proxy.New(o.Proxy, cmp.Or(o.NoProxy, os.Getenv("NO_PROXY"), os.Getenv("no_proxy")))
	if err != nil {
		return nil, fmt.Errorf("--proxy %w", err)
	}
	return gateway, nil
}

func (s *Server) bind(flag, address string) (*net.TCPListener, error) {
	listener, err := net.Listen("tcp", address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("%s is in use by another program; choose another address with %s", address, flag)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	s.onStop(func(context.Context) error {
		_ = listener.Close() // whatever served it may have closed it already
		return nil
	})
	return listener.(*net.TCPListener), nil
}

// openIO comes before all that has connections, and so is closed after it.
func (s *Server) openIO() (err error) {
	if s.io, err = socket.Open(s.options.IO); err != nil {
		return fmt.Errorf("--io %s: %w", s.options.IO, err)
	}
	s.onStop(func(ctx context.Context) error {
		s.io.Close(ctx)
		return nil
	})
	return nil
}

// adoptPreferred is for connections to other nodes and to the database, whose answers pass a queue of clients as providers' do.
func (s *Server) adoptPreferred(tcp *net.TCPConn) net.Conn {
	conn := s.io.Wrap(tcp)
	conn.Prefer()
	return abrupt{conn}
}

// abrupt does not go on sending after Close, so a peer that has frozen cannot hold a shutdown up.
type abrupt struct{ socket.Conn }

func (c abrupt) Close() error {
	c.Shutdown()
	return c.Conn.Close()
}

// startShedder gives nil if shedding is turned off, or cannot work here.
func (s *Server) startShedder(clock clockwork.Clock) *host.Shedder {
	if s.options.MaxQueueWait == 0 {
		return nil
	}
	probe, err := s.io.NewProbe()
	if err != nil {
		s.log.Warn("--max-queue-wait has no effect, since caprun cannot connect to itself over loopback", "error", err)
		return nil
	}
	shedder := host.NewShedder(clock, s.options.MaxQueueWait, probe.Send)
	var receiving sync.WaitGroup
	receiving.Go(func() { probe.Receive(shedder.ProbeReturned) })
	s.onStop(func(context.Context) error {
		defer receiving.Wait()
		return probe.Close()
	})
	return shedder
}

// reportIO says which way was chosen, and why if it is not the ring.
func (s *Server) reportIO(measures *metrics.Metrics) {
	log := s.log.With("io", s.io.Mode)
	if s.io.Unavailable != nil {
		log = log.With("reason", s.io.Unavailable)
	}
	log.Info("chose how to serve connections")
	measures.IO.WithLabelValues(string(s.io.Mode)).Set(1)
}

// reachable turns "every interface" into an address that a client on this machine can use.
func reachable(bound net.Addr) string {
	address := *bound.(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	return address.String()
}

// serveProfiles uses a listener of its own, so that profiles are never reachable through the API's.
func (s *Server) serveProfiles() error {
	if s.options.Pprof == "" {
		return nil
	}
	listener, err := s.bind("--pprof", s.options.Pprof)
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	profiles := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = profiles.Serve(listener) }() // ends when it is closed
	s.onStop(func(context.Context) error { return profiles.Close() })
	s.log.Info("serving profiles", "profiles", "http://"+reachable(listener.Addr())+"/debug/pprof/")
	return nil
}

// providerAuthorities gives nil, which means the system's, when there is no file.
func providerAuthorities(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	authorities, err := x509.SystemCertPool()
	if err != nil {
		authorities = x509.NewCertPool()
	}
	return authorities, addAuthorities(authorities, "--provider-ca", file)
}

func addAuthorities(pool *x509.CertPool, flag, file string) error {
	pem, err := os.ReadFile(file)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	if !pool.AppendCertsFromPEM(pem) {
		return fmt.Errorf("%s: %s holds no PEM certificate", flag, file)
	}
	return nil
}
