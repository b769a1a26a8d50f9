// Package server wires the store, the actors and the edge into one value that can be started and stopped.
package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/jonboulle/clockwork"

	"caprun/actors"
	"caprun/actors/cluster"
	"caprun/edge"
	"caprun/edge/accesslog"
	"caprun/edge/outbound"
	"caprun/edge/socket"
	"caprun/edge/tracing"
	"caprun/internal/buffer"
	"caprun/internal/metrics"
	"caprun/storage"
	"caprun/storage/datadir"
	"caprun/storage/postgres"
)

// Server is a running caprun.
type Server struct {
	URL        string
	AdminToken string
	// Failed receives the error of a server that stopped serving by itself.
	Failed chan error

	options Options
	log     *slog.Logger
	io      *socket.IO
	store   *storage.Store
	runtime *actors.Runtime
	node    *cluster.Node
	tracer  *tracing.Tracer
	// accessLog is nil unless it is asked for.
	accessLog *accesslog.Log
	// undo holds what Stop must do, in the order in which it was started.
	undo []func(context.Context) error
	// ballast is never touched, so the system gives it no memory.
	ballast []byte
}

// Start returns once the server is listening, with its manifests applied.
func Start(options Options, log *slog.Logger, clock clockwork.Clock) (*Server, error) {
	s := &Server{options: options, log: log, AdminToken: options.AdminToken, Failed: make(chan error, 1)}
	if err := s.start(clock); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	log.Info("listening", "url", s.URL, "data", options.Data)
	return s, nil
}

func (s *Server) start(clock clockwork.Clock) error {
	// All that can be checked without the data directory comes first, so that a mistake leaves nothing behind.
	o := &s.options
	manifests, manifestErr := readManifests(o.Apply)
	authorities, authoritiesErr := providerAuthorities(o.ProviderCA)
	secure, certificateErr := s.certificate()
	guard, guardErr := o.guard()
	gateway, proxyErr := o.proxy()
	if err := errors.Join(o.check(), manifestErr, authoritiesErr, certificateErr, guardErr, proxyErr); err != nil {
		return err
	}
	if err := s.openIO(); err != nil {
		return err
	}
	listener, err := s.bind("--listen", o.Listen)
	if err != nil {
		return err
	}
	s.URL = "http://" + reachable(listener.Addr())
	if secure != nil {
		s.URL = "https://" + reachable(listener.Addr())
	}
	if err := s.serveProfiles(); err != nil {
		return err
	}
	store, err := s.openStore()
	if err != nil {
		return err
	}
	buffers, measures := buffer.NewBudget(o.MaxBufferedBytes), metrics.New()
	if err := s.makeNode(store, measures); err != nil {
		return err
	}
	if err := s.startDiagnostics(measures, gateway); err != nil {
		return err
	}
	providers := outbound.New(outbound.Network{IO: s.io, Authorities: authorities, Guard: guard, Proxy: gateway},
		outbound.Tools{AllowCommands: o.AllowCommands, Version: o.Version, Clock: clock}, buffers, s.log)
	s.onStop(func(context.Context) error {
		providers.Close()
		return nil
	})
	if err := s.startRuntime(store, providers, buffers, measures, clock); err != nil {
		return err
	}
	if s.node != nil {
		if err := s.node.Join(s.runtime); err != nil {
			return err
		}
	}
	for _, file := range manifests {
		if err := file.Explain(s.runtime.Manifests.Apply(&file.Manifest, false)); err != nil {
			return err
		}
		s.log.Info("manifest applied", "file", file.Path, "contents", file.Summary().String())
	}
	s.reportIO(measures)
	api := edge.New(s.runtime, edge.Config{
		Store: store, Clock: clock, Log: s.log, Metrics: measures, Buffers: buffers, Tracer: s.tracer, AccessLog: s.accessLog,
		Version: o.Version, AdminToken: s.AdminToken, PublicURL: o.PublicURL, MaxBodyBytes: o.MaxBodyBytes,
		ReadTimeout: o.ReadTimeout, IdleTimeout: o.IdleTimeout, TLS: secure, CORSOrigins: o.CORSOrigin, Guard: guard, IO: s.io,
		GetIdentityDocument: providers.GetIdentityDocument,
	})
	s.serve(api, listener)
	return nil
}

func (s *Server) onStop(undo func(context.Context) error) { s.undo = append(s.undo, undo) }

// fail keeps the first reason.
func (s *Server) fail(reason error) {
	select {
	case s.Failed <- reason:
		s.log.Error("shutting down", "error", reason)
	default:
	}
}

// ballastBytes stands in for Pebble's buffers. Without them the heap is so small that collecting it takes a twentieth of the CPU.
const ballastBytes = 32 << 20

func (s *Server) openStore() (*storage.Store, error) {
	o := &s.options
	options := storage.Options{
		Dir: o.Data, URL: o.Store, EncryptionKey: o.EncryptionKey, NewEncryptionKey: o.NewEncryptionKey,
		MinFreeBytes: o.MinFreeBytes, Wrap: s.adoptPreferred, Log: s.log,
	}
	if o.Store != "" {
		s.ballast = make([]byte, ballastBytes)
	}
	if len(o.ClusterEtcd) > 0 {
		options.Access = postgres.Shared
	}
	store, err := storage.Open(options)
	if err != nil {
		return nil, err
	}
	s.store = store
	s.onStop(func(context.Context) error { return store.Close() })
	if s.AdminToken == "" {
		s.AdminToken, err = store.AdminToken()
		s.log.Info("the admin token is in a file", "file", filepath.Join(s.options.Data, datadir.AdminTokenFile))
	}
	return store, err
}

func (s *Server) startRuntime(
	store *storage.Store, providers actors.Outside, buffers *buffer.Budget, measures *metrics.Metrics, clock clockwork.Clock,
) error {
	o := &s.options
	config := actors.Config{
		Store: store, Outside: providers, Clock: clock, Log: s.log, Metrics: measures, Shedder: s.startShedder(clock),
		MaxInFlight: o.MaxInFlight, CacheBytes: o.CacheBytes, Buffers: buffers, OnFailure: s.fail, Tracer: s.tracer,
		AllowCommands: o.AllowCommands, HandOverTimeout: o.handOverTimeout(),
		Retention: storage.Retention{
			Executions: o.ExecutionRetention, Confirmations: o.ConfirmationRetention,
			Idempotency: o.IdempotencyRetention, Events: o.EventRetention,
		},
	}
	if s.node != nil {
		config.Cluster = s.node
	}
	runtime, err := actors.Start(config)
	if err != nil {
		return err
	}
	s.runtime = runtime
	s.onStop(func(ctx context.Context) error {
		runtime.Stop(ctx)
		return nil
	})
	return nil
}

func (s *Server) serve(api *edge.Server, listener *net.TCPListener) {
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := api.Serve(listener); err != nil {
			s.fail(err)
		}
	})
	s.onStop(func(ctx context.Context) error {
		_ = listener.Close() // Shutdown alone would miss a Serve that has not begun yet
		serving.Wait()
		err := api.Shutdown(ctx)
		if ctx.Err() != nil {
			s.log.Warn("some requests did not finish in time", "error", err)
		}
		return nil
	})
}

// DrainTimeout is the operator's figure. Without one, it lets an attempt take as long as a built-in tier or a
// capability's own timeout allows, and then store its outcome.
func (s *Server) DrainTimeout() time.Duration {
	if s.options.DrainTimeout != nil {
		return *s.options.DrainTimeout
	}
	const toStore = 5 * time.Second
	longest := 30 * time.Second
	if s.runtime != nil {
		longest = max(longest, s.runtime.Manifests.Set().LongestOwnTimeout())
	}
	return longest + toStore
}

// Stop lets work under way finish, for up to the drain timeout, and then closes everything.
func (s *Server) Stop() error {
	ctx, cancel := context.WithTimeout(context.Background(), s.DrainTimeout())
	defer cancel()
	if s.runtime != nil && len(s.undo) > 0 {
		defer context.AfterFunc(ctx, s.store.GiveUp)()
		s.runtime.Drain()
		if s.node != nil {
			s.node.Leave()
		}
	}
	var errs []error
	for _, undo := range slices.Backward(s.undo) {
		errs = append(errs, undo(ctx))
	}
	s.undo = nil
	return errors.Join(errs...)
}
