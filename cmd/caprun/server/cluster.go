package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"time"

	"caprun/actors/cluster"
	"caprun/actors/host"
	"caprun/internal/metrics"
	"caprun/storage"
)

// makeNode does nothing for a server on its own.
func (s *Server) makeNode(store *storage.Store, measures *metrics.Metrics) error {
	o := &s.options
	if len(o.ClusterEtcd) == 0 {
		return nil
	}
	etcdTLS, err := s.etcdTLS()
	if err != nil {
		return err
	}
	secret, err := store.ClusterSecret()
	if err != nil {
		return err
	}
	s.node = cluster.New(cluster.Config{
		Etcd: o.ClusterEtcd, EtcdTLS: etcdTLS, Listen: o.ClusterListen, Advertise: o.ClusterAdvertise, Secret: secret,
		Plaintext: o.ClusterPlaintext, Shards: host.Shards, Log: s.log,
		HandOverTimeout: o.handOverTimeout(), Link: s.adoptPreferred, Sent: measures.Batches, OnLost: s.fail,
	})
	store.WatchForOldNodes(s.node.OldNode)
	s.onStop(func(context.Context) error {
		s.node.Close()
		return nil
	})
	return nil
}

// handOverTimeout is short, since the shards are not served meanwhile.
func (o *Options) handOverTimeout() time.Duration {
	return cmp.Or(o.HandOverTimeout, 1500*time.Millisecond)
}

// etcdTLS gives nil if no flag asks for it. An https address then still gets TLS, under the system's authorities.
func (s *Server) etcdTLS() (*tls.Config, error) {
	o := &s.options
	if o.EtcdCA == "" && o.EtcdCert == "" {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if o.EtcdCA != "" {
		config.RootCAs = x509.NewCertPool()
		if err := addAuthorities(config.RootCAs, "--etcd-ca", o.EtcdCA); err != nil {
			return nil, err
		}
	}
	if o.EtcdCert != "" {
		certificate, err := s.watchCertificate("--etcd-cert and --etcd-key", o.EtcdCert, o.EtcdKey)
		if err != nil {
			return nil, err
		}
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return certificate.Load(), nil
		}
	}
	return config, nil
}
