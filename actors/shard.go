package actors

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"caprun/storage"
)

// Shards is how many parts the actors are divided into. A cluster places those, and not each actor, so a change of
// nodes costs the same for any number of users. All nodes must agree on it, and on the hash.
const Shards = 256

// errMoved says that nothing was done, since the actor is not on this node. Its request can be sent again.
var errMoved = storage.ErrDeposed

// shard is a part of the directory.
type shard struct {
	sync.RWMutex
	cells map[string]*cell
	// tenure is nil while the shard is another node's, and latestEpoch is the highest that this node has heard of.
	tenure      *tenure
	latestEpoch int
}

// tenure is shared by a shard's cells. The store refuses their writes once another node has begun one, whether or
// not they have heard of that.
type tenure struct {
	storage.Tenure
	over atomic.Bool
}

// resign tells an actor that its shard has gone to another node. It finishes the attempts under way, and starts nothing.
type resign struct{}

// shardOf gives Shards itself for an actor that every node has its own of.
func shardOf(identity string) int {
	if strings.HasPrefix(identity, monitorPrefix) {
		return Shards
	}
	return int(xxhash.Sum64String(identity) % Shards)
}

// HasShard reports whether its actors run on this node.
func (r *Runtime) HasShard(index int) bool {
	s := &r.directory.shards[index]
	s.RLock()
	defer s.RUnlock()
	return s.tenure != nil
}

// TakeShards makes their actors run on this node, and wakes those that have work.
func (r *Runtime) TakeShards(indexes ...int) error {
	tenures, ops := make([]tenure, len(indexes)), make([]storage.Op, len(indexes))
	for i, index := range indexes {
		tenures[i].Shard, ops[i] = index, storage.BeginTenure(&tenures[i].Tenure)
	}
	if err := r.Store.Commit(ops...); err != nil {
		return err
	}
	for i, index := range indexes {
		s := &r.directory.shards[index]
		s.Lock()
		if s.tenure == nil && tenures[i].Epoch >= s.latestEpoch && !r.Draining() {
			s.tenure = &tenures[i]
		}
		s.Unlock()
	}
	r.lookForWork()
	return nil
}

// ReleaseShard leaves its actors to another node.
func (r *Runtime) ReleaseShard(index int) {
	r.directory.release(index, func(*shard) bool { return true })
}

// reloadShards drops all that the actors have in memory. A cluster takes up again the shards that are still this
// node's, and a server on its own does that itself.
func (r *Runtime) reloadShards() {
	for index := range Shards {
		r.directory.release(index, func(s *shard) bool {
			s.latestEpoch = 0 // the store may have lost it
			return true
		})
	}
	r.shardsDropped.ring()
}

// retakeShards is for a server on its own.
func (r *Runtime) retakeShards(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.shardsDropped:
		}
		if r.directory.countShards() < Shards && r.takeAllShards(ctx) != nil { // the store logs its own failures
			time.Sleep(takeoverPause)
			r.shardsDropped.ring()
		}
	}
}

// hearOfTenure ends this node's own, if that is an earlier one.
func (r *Runtime) hearOfTenure(begun storage.Tenure) {
	deposed := r.directory.release(begun.Shard, func(s *shard) bool {
		s.latestEpoch = max(s.latestEpoch, begun.Epoch)
		return s.tenure != nil && s.tenure.Epoch < begun.Epoch
	})
	if deposed && r.peers == nil {
		r.OnFailure(errors.New("another caprun has taken over the database; servers share one only if each has --cluster-etcd"))
	}
}

func (d *directory) release(index int, goes func(*shard) bool) (released bool) {
	s := &d.shards[index]
	s.Lock()
	if !goes(s) || s.tenure == nil {
		s.Unlock()
		return false
	}
	cells := s.cells
	s.tenure.over.Store(true)
	s.tenure, s.cells = nil, map[string]*cell{}
	s.Unlock()
	for _, c := range cells {
		c.hold()
		c.send(&call{request: resign{}})
		d.resigned.Store(c, nil)
	}
	return true
}

func (d *directory) countShards() (count int64) {
	for index := range Shards {
		if d.runtime.HasShard(index) {
			count++
		}
	}
	return count
}
