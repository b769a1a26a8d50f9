package tenant

import (
	"sync"
	"sync/atomic"
)

const maxCached = 200_000

// cache holds stored records that every request reads and few change. Like the manifest, each is replaced and
// never edited, so it is read without a message.
type cache[Value any] struct {
	byID   sync.Map
	loaded atomic.Int64
	// changing keeps a load from putting back what a change has just replaced.
	changing sync.RWMutex
}

func (c *cache[Value]) get(id string, load func(id string) (*Value, error)) (*Value, error) {
	if known, ok := c.byID.Load(id); ok {
		return known.(*Value), nil
	}
	c.changing.RLock()
	defer c.changing.RUnlock()
	value, err := load(id)
	if err != nil {
		return nil, err
	}
	if c.loaded.Add(1)%maxCached == 0 {
		c.byID.Clear()
	}
	c.byID.Store(id, value)
	return value, nil
}

// forget follows the write that changed the record.
func (c *cache[Value]) forget(id string) {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.byID.Delete(id)
}

func (c *cache[Value]) forgetAll() {
	c.changing.Lock()
	defer c.changing.Unlock()
	c.byID.Clear()
}
