package outbound

import (
	"cmp"
	"context"
	"net"
	"net/url"

	"golang.org/x/net/http/httpguts"

	"caprun/actors/provider"
	"caprun/edge/outbound/http1"
	"caprun/internal/manifest"
)

// origin is where one of an app's URLs leads.
type origin struct {
	pool *http1.Pool
	// host is the value of the Host header.
	host string
}

// Each app has pools of its own, so that a slow one holds up no other on the same host. So have its quotes, which
// carry the request id of their run: a spare answer to one could not be told from the run's.
type originKey struct {
	app, url string
	quotes   bool
}

func (c *Client) origin(key originKey) origin {
	key.url, _ = manifest.SplitURL(key.url)
	c.mu.RLock()
	known, found := c.origins[key]
	c.mu.RUnlock()
	if found {
		return known
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, found := c.origins[key]; !found {
		c.origins[key] = c.newOrigin(key)
	}
	return c.origins[key]
}

func (c *Client) newOrigin(key originKey) origin {
	target, _ := url.Parse(key.url) // the manifest checked it
	if ascii, err := httpguts.PunycodeHostPort(target.Host); err == nil {
		target.Host = ascii
	}
	config := http1.Config{MaxConnections: provider.MaxCallsPerApp, Budget: c.budget, OnSpareAnswer: func() {
		c.log.Warn("a provider answered one request twice, so its connections are not reused for some minutes", "app", key.app)
	}}
	defaultPort := "80"
	if target.Scheme == "https" {
		defaultPort, config.TLS = "443", c.tls.Clone()
		config.TLS.ServerName = target.Hostname()
	}
	address := net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), defaultPort))
	config.Dial = func(ctx context.Context) (http1.Socket, error) {
		plain, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return nil, err
		}
		return c.io.Wrap(plain.(*net.TCPConn)), nil
	}
	pool := http1.NewPool(config)
	context.AfterFunc(c.ctx, pool.Close)
	return origin{pool, target.Host}
}
