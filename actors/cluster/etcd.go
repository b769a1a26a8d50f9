package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	etcdTimeout = 3 * time.Second
	// askNextAfter is how long one of etcd's members has a request to itself.
	askNextAfter = 200 * time.Millisecond
)

// etcdMembers has a client for each of etcd's members. One client for all would go on sending to a member that
// hangs, for much longer than a lease.
type etcdMembers struct {
	addresses []string
	clients   []*clientv3.Client
	// quickest is the one that gave the last answer.
	quickest atomic.Int64
}

func (e *etcdMembers) connect(c *Config) error {
	quick := backoff.DefaultConfig
	quick.BaseDelay, quick.MaxDelay = 100*time.Millisecond, 500*time.Millisecond // after an outage, the lease leaves little time
	e.addresses = c.Etcd
	for _, address := range c.Etcd {
		if strings.Contains(address, "@") {
			return errors.New("--cluster-etcd takes no user name or password; show etcd a certificate with --etcd-cert")
		}
		client, err := clientv3.New(clientv3.Config{
			Endpoints: []string{address}, TLS: c.EtcdTLS, Logger: zap.NewNop(),
			DialKeepAliveTime: keepaliveInterval, DialKeepAliveTimeout: etcdTimeout,
			DialOptions: []grpc.DialOption{
				grpc.WithConnectParams(grpc.ConnectParams{Backoff: quick, MinConnectTimeout: etcdTimeout}),
			},
		})
		if err != nil {
			return fmt.Errorf("--cluster-etcd: %w", err)
		}
		e.clients = append(e.clients, client)
	}
	return nil
}

func (e *etcdMembers) close() {
	for _, client := range e.clients {
		_ = client.Close() // it only reports its own cancellation
	}
}

// askEtcd sends the request to one member after another, and round again, until any of them answers. What was sent
// during an election is never answered. So a request must be safe to repeat, and to arrive late.
func askEtcd[Reply any](
	ctx context.Context, e *etcdMembers, request func(context.Context, *clientv3.Client) (Reply, error),
) (none Reply, err error) {
	type result struct {
		member int64
		reply  Reply
		err    error
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	results, member := make(chan result), e.quickest.Load()
	for next := time.NewTimer(0); ; {
		select {
		case <-next.C:
			go func(r result) {
				r.reply, r.err = request(ctx, e.clients[r.member])
				select {
				case results <- r:
				case <-ctx.Done():
				}
			}(result{member: member})
			member = (member + 1) % int64(len(e.clients))
			next.Reset(askNextAfter)
		case r := <-results:
			if r.err == nil || errors.Is(r.err, rpctypes.ErrLeaseNotFound) {
				e.quickest.Store(r.member)
				return r.reply, r.err
			}
			err = cmp.Or(err, r.err)
		case <-ctx.Done():
			return none, cmp.Or(err, ctx.Err())
		}
	}
}

// explain asks without waiting for a connection, since etcd's client reports every cause as a timeout.
func (e *etcdMembers) explain(ctx context.Context, err error) error {
	if errors.Is(err, context.DeadlineExceeded) {
		ctx, cancel := context.WithTimeout(ctx, pingInterval)
		defer cancel()
		first := etcdserverpb.NewKVClient(e.clients[0].ActiveConnection())
		_, cause := first.Range(ctx, &etcdserverpb.RangeRequest{Key: []byte(membersKey)}, grpc.WaitForReady(false))
		if status.Code(cause) == codes.Unavailable {
			err = errors.New(status.Convert(cause).Message())
		}
	}
	return fmt.Errorf("etcd does not answer at %s: %w", strings.Join(e.addresses, ", "), err)
}
