package host

// KeyedLock is a lock for each key that never blocks, for use inside an actor. It makes work wait while an earlier
// piece with the same key is at the disk, so that each piece decides on what is durable. The zero value is ready.
type KeyedLock struct {
	waiting map[string][]func()
}

// WhenFree runs work as soon as the key is not locked.
func (l *KeyedLock) WhenFree(key string, work func()) {
	if queue, locked := l.waiting[key]; locked {
		l.waiting[key] = append(queue, work)
		return
	}
	work()
}

// Locked reports whether work on the key would have to wait.
func (l *KeyedLock) Locked(key string) bool {
	_, locked := l.waiting[key]
	return locked
}

// Lock claims a key that is free.
func (l *KeyedLock) Lock(key string) {
	if l.waiting == nil {
		l.waiting = map[string][]func(){}
	}
	l.waiting[key] = nil
}

// Unlock runs the waiting work in order, up to the first piece that locks the key again.
func (l *KeyedLock) Unlock(key string) {
	queue := l.waiting[key]
	delete(l.waiting, key)
	for _, work := range queue {
		l.WhenFree(key, work)
	}
	if len(l.waiting) == 0 {
		l.waiting = nil // most actors are idle most of the time
	}
}
