package main

import (
	"context"
	"net/http"
	"os"

	"caprun/bench"
	"caprun/bench/lab/haproxy"
	"caprun/edge/apiclient"
	"caprun/edge/wire"
)

const anywhere = "three nodes, users anywhere"

// at is the deployment's fixture, reached by another URL.
func (d deployment) at(url string) *bench.Fixture {
	fixture := *d.fixture
	fixture.Admin.URL = url
	return &fixture
}

// directly spreads the connections evenly over the servers, as a balancer does that works on TCP.
func (d deployment) directly(name string) way {
	w := way{name: name, servers: d.servers}
	for _, server := range d.servers {
		w.fixtures = append(w.fixtures, d.at(server.URL))
	}
	return w
}

// toOwners sends each user's requests straight to the node that the answers name.
func (d deployment) toOwners(ctx context.Context) (way, error) {
	byNode := map[string][]apiclient.Tenant{}
	for _, user := range d.fixture.Users {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, d.fixture.Admin.URL+"/v1/me", nil)
		if err != nil {
			return way{}, err
		}
		request.Header.Set("Authorization", "Bearer "+user.APIKey.RawKey)
		answer, err := http.DefaultClient.Do(request)
		if err != nil {
			return way{}, err
		}
		_ = answer.Body.Close() // only its header is wanted
		node := answer.Header.Get(wire.NodeHeader)
		byNode[node] = append(byNode[node], user)
	}
	w := d.directly("three nodes, each user at their own")
	for i, node := range d.nodes {
		w.fixtures[i].Users = byNode[node.Cluster]
	}
	return w, nil
}

// behindBalancers gives the ways to a server on its own and to a cluster. The first is what the others are compared with.
//
// One core of load, with HAProxy, cannot keep three nodes busy, and a node spends more on each request the less it gets.
// So the last way takes the users of one node at a time, which gives that node the lone server's load.
func (l *lab) behindBalancers(lone, cluster deployment, routed way) (ways []way, err error) {
	config, err := os.ReadFile(l.Balancer)
	if err != nil {
		return nil, err
	}
	for _, w := range []struct {
		name, config string
		deployment
	}{
		{"one server, behind `deploy/haproxy.cfg`", string(config), lone},
		{"three nodes, HAProxy in turn", haproxy.Plain(string(config)), cluster},
		{"three nodes, `deploy/haproxy.cfg`", string(config), cluster},
	} {
		balancer, err := haproxy.Start("haproxy", w.config, w.nodes...)
		if err != nil {
			return nil, err
		}
		l.undo = append(l.undo, balancer.Stop)
		ways = append(ways, way{name: w.name, servers: w.servers, fixtures: []*bench.Fixture{w.at(balancer.URL)}})
	}
	learning := ways[len(ways)-1].fixtures[0].Admin.URL
	busy := way{name: "the same, one node's users at a time", servers: cluster.servers, oneAtATime: true}
	for _, owned := range routed.fixtures {
		busy.fixtures = append(busy.fixtures, deployment{fixture: owned}.at(learning))
	}
	return append(ways, busy), nil
}
