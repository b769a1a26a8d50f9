package actors

import (
	"sync"
	"sync/atomic"
)

const maxCachedSettings = 200_000

// settings holds stored records that every request reads and few change. Like the manifest, each is replaced and
// never edited, so it is read without a message.
type settings[Value any] struct {
	byID   sync.Map
	loaded atomic.Int64
	// changing keeps a load from putting back what a change has just replaced.
	changing sync.RWMutex
}

func (s *settings[Value]) get(id string, load func(id string) (*Value, error)) (*Value, error) {
	if known, ok := s.byID.Load(id); ok {
		return known.(*Value), nil
	}
	s.changing.RLock()
	defer s.changing.RUnlock()
	value, err := load(id)
	if err != nil {
		return nil, err
	}
	if s.loaded.Add(1)%maxCachedSettings == 0 {
		s.byID.Clear()
	}
	s.byID.Store(id, value)
	return value, nil
}

// forget follows the write that changed the record.
func (s *settings[Value]) forget(id string) {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.byID.Delete(id)
}

func (s *settings[Value]) forgetAll() {
	s.changing.Lock()
	defer s.changing.Unlock()
	s.byID.Clear()
}
