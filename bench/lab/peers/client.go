package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"caprun/bench/lab/openloop"
)

const clientTimeout = 30 * time.Second

// client is one connection that sends the same bytes as the load does, and reads the answers with care.
type client struct {
	net.Conn
	reader *bufio.Reader
}

func dial(server contestant) (*client, error) {
	conn, err := net.DialTimeout("tcp", addressOf(server.url), clientTimeout)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(server.url, "https:") {
		conn = tls.Client(conn, &tls.Config{ServerName: "localhost"})
	}
	return &client{conn, bufio.NewReader(conn)}, nil
}

// send leaves the answer's body unread.
func (c *client) send(r openloop.Request) (*http.Response, error) {
	deadlineErr := c.SetDeadline(time.Now().Add(clientTimeout))
	_, err := c.Write(r.Encode(c.RemoteAddr().String()))
	if err := errors.Join(deadlineErr, err); err != nil {
		return nil, err
	}
	return http.ReadResponse(c.reader, nil)
}

func (c *client) check(r openloop.Request) error {
	response, err := c.send(r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || !bytes.Contains(answer, []byte(r.Echo))) {
		return fmt.Errorf("wanted 200 with %s, but got %s with %.500s", r.Echo, response.Status, answer)
	}
	return err
}

// checkAnswers sends each request once, which also fills the caches. For most workloads wrk looks only at the status.
func checkAnswers(ctx context.Context, server contestant, requests []openloop.Request) error {
	c, err := dial(server)
	if err != nil {
		return err
	}
	defer c.Close()
	for _, r := range requests {
		if err := errors.Join(ctx.Err(), c.check(r)); err != nil {
			return err
		}
	}
	return nil
}
