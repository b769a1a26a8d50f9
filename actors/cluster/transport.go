package cluster

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/remote"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

const (
	// queueSize is where a connection's queue starts; Proto.Actor's default is 16 MB for each.
	queueSize         = 1024
	keepaliveInterval = 10 * time.Second
	certificateName   = "caprun-node"
)

func (n *Node) transport() (*remote.Config, error) {
	c := &n.config
	host, portText, err := net.SplitHostPort(c.Listen)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return nil, fmt.Errorf("--cluster-listen: %q is not HOST:PORT", c.Listen)
	}
	if _, _, err := net.SplitHostPort(c.Advertise); err != nil && c.Advertise != "" {
		return nil, fmt.Errorf("--cluster-advertise: %q is not HOST:PORT", c.Advertise)
	}
	if strings.Contains(host, ":") && c.Advertise == "" || strings.HasPrefix(c.Advertise, "[") {
		return nil, errors.New("nodes know each other by a host name or an IPv4 address; give one with --cluster-advertise")
	}
	if address := net.ParseIP(host); c.Advertise == "" && (host == "" || address.IsUnspecified()) {
		return nil, errors.New("--cluster-listen is on every interface, " +
			"so --cluster-advertise must say how other nodes reach this one")
	}
	server, dial, err := n.grpcOptions()
	transport := remote.Configure(strings.TrimSuffix(c.Listen, ":"+portText), int(port),
		remote.WithAdvertisedHost(c.Advertise), remote.WithServerOptions(server...), remote.WithDialOptions(dial...),
		remote.WithEndpointWriterQueueSize(queueSize), remote.WithEndpointManagerQueueSize(queueSize))
	transport.MaxRetryCount = 1 // each try is two seconds in which messages only wait
	return transport, err
}

func (n *Node) grpcOptions() (server []grpc.ServerOption, dial []grpc.DialOption, err error) {
	security := insecure.NewCredentials()
	if !n.config.Plaintext {
		if n.tls, err = mutualTLS(n.config.Secret); err != nil {
			return nil, nil, err
		}
		security = credentials.NewTLS(n.tls)
	}
	server = []grpc.ServerOption{
		grpc.Creds(sorter{security, n}),
		grpc.MaxRecvMsgSize(math.MaxInt32), // Proto.Actor joins up to a thousand messages, whatever their size
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepaliveInterval / 2}),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.UnaryInterceptor(refuseCalls),
	}
	return server, []grpc.DialOption{
		grpc.WithTransportCredentials(security), grpc.WithNoProxy(),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
	}, nil
}

// sorter takes the links out of gRPC's connections. Their handshake is the only place where Proto.Actor's server shows them.
type sorter struct {
	credentials.TransportCredentials
	node *Node
}

func (s sorter) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	first := make([]byte, 1)
	if _, err := io.ReadFull(conn, first); err != nil {
		return nil, nil, err
	}
	if first[0] == s.node.linkByte() {
		go s.node.receiveBatches(conn.(*net.TCPConn))
		return nil, nil, credentials.ErrConnDispatched
	}
	return s.TransportCredentials.ServerHandshake(rewound{conn, io.MultiReader(bytes.NewReader(first), conn)})
}

func (s sorter) Clone() credentials.TransportCredentials {
	return sorter{s.TransportCredentials.Clone(), s.node}
}

// rewound is a connection that is read from its start again.
type rewound struct {
	net.Conn
	whole io.Reader
}

func (r rewound) Read(buffer []byte) (int, error) { return r.whole.Read(buffer) }

// refuseCalls guards Proto.Actor's two diagnostic methods, which panic. Messages come by a stream.
func refuseCalls(context.Context, any, *grpc.UnaryServerInfo, grpc.UnaryHandler) (any, error) {
	return nil, status.Error(codes.Unimplemented, "only messages are taken here")
}

// mutualTLS derives one certificate from the secret, which every node shows and alone trusts. There is nothing to
// issue or renew, and whoever could make it has the store and its key already.
func mutualTLS(secret string) (*tls.Config, error) {
	seed, err := hkdf.Key(sha256.New, []byte(secret), nil, "caprun nodes", ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: certificateName}, DNSNames: []string{certificateName},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(encoded)
	if err != nil {
		return nil, err
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{encoded}, PrivateKey: key}}, ServerName: certificateName,
		RootCAs: trusted, ClientCAs: trusted, ClientAuth: tls.RequireAndVerifyClientCert, MinVersion: tls.VersionTLS13,
		DynamicRecordSizingDisabled: true,
	}, nil
}
