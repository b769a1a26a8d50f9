package actors

import (
	"fmt"

	"caprun/internal/smallmap"
)

const maxSharedSnapshots = 10_000

// capability is the actor of one shared capability.
type capability struct{ owner }

func newCapability() *capability {
	a := new(capability)
	a.behavior, a.maxSnapshots = a, maxSharedSnapshots
	return a
}

func (a *capability) load() (func(), error) {
	polls, err := a.Store.Polls(a.identity)
	return func() { a.resumePolls(polls) }, err
}

func (a *capability) handle(c *call) {
	switch request := c.request.(type) {
	case *flight:
		request.call = c
		a.serve(request)
	case tileRequest:
		c.answer(a.tiles(smallmap.Lookup(&a.snapshots, request.Key)))
	case manifestChanged:
		a.followManifest()
	case drain:
		a.drain()
	case resign:
		a.resign()
	default:
		panic(fmt.Sprintf("a capability's actor cannot handle %T", request))
	}
}
