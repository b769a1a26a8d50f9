package buffer

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

// With this limit a user has 100 bytes, an app 400 and the reserve 100, which leaves a total of 700.
const limit = 800

func take(b *Budget, user, app string, bytes int) *Lease {
	l := b.Lease(Owner{user, app})
	if !l.Resize(bytes, 0) {
		l.Release()
		return nil
	}
	return l
}

func TestEachShareAndTheTotalBind(t *testing.T) {
	b := NewBudget(limit)
	var held []*Lease
	for _, step := range []struct {
		user, app string
		bytes     int
		granted   bool
	}{
		{"ann", "a", 99, true},
		{"ann", "a", 150, true}, // fills her share, and so may pass it
		{"ann", "b", 1, false},
		{"bob", "a", 151, true}, // fills the app's
		{"cat", "a", 1, false},
		{"cat", "b", 300, true}, // fills the total
		{"dan", "c", 1, false},
	} {
		require.Equal(t, step.granted, b.AwaitRoom(Owner{step.user, step.app}, 0), "%+v", step)
		l := take(b, step.user, step.app, step.bytes)
		require.Equal(t, step.granted, l != nil, "%+v", step)
		held = append(held, l)
	}
	require.EqualValues(t, 700, b.Used())
	for _, l := range held {
		l.Release()
	}
	require.Zero(t, b.Used())
	require.Empty(t, b.shares)
}

func TestAWaitEndsWithRoomOrInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, ann := NewBudget(limit), Owner{User: "ann"}
		full, started := take(b, "ann", "", 100), time.Now()
		require.False(t, b.AwaitRoom(ann, time.Second))
		require.Equal(t, time.Second, time.Since(started))
		time.AfterFunc(time.Second, full.Release)
		require.True(t, b.AwaitRoom(ann, time.Minute))
		require.Equal(t, 2*time.Second, time.Since(started))
	})
}

func TestGrowingBodiesDoNotWaitForEachOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBudget(limit)
		var readers sync.WaitGroup
		for i := range 200 {
			readers.Go(func() {
				l := b.Lease(Owner{fmt.Sprint(i % 3), "app"})
				defer l.Release()
				for bytes := 1; bytes <= 64; bytes *= 2 {
					if !l.Resize(bytes, time.Hour) || b.Used() > 3*(100+64) {
						t.Errorf("reader %d is stuck at %d bytes, or %d are too many", i, bytes, b.Used())
					}
					time.Sleep(time.Millisecond)
				}
			})
		}
		readers.Wait()
	})
}

func TestRequestsLeaveRoomForAnswers(t *testing.T) {
	b, ann := NewBudget(limit), Owner{User: "ann"}
	require.True(t, b.RequestLease(ann).Resize(50, 0))
	require.False(t, b.RequestLease(ann).Resize(1, 0))
	require.NotNil(t, take(b, "ann", "", 40))
}

func TestTheReserveIsApartFromFullShares(t *testing.T) {
	b := NewBudget(limit)
	paid := take(b, "ann", "", 10)
	take(b, "ann", "", 700)
	require.False(t, paid.Resize(20, 0))
	paid.UseReserve()
	require.True(t, paid.InReserve() && paid.Resize(100, 0))
	next := b.Lease(Owner{})
	next.UseReserve()
	require.False(t, next.Resize(1, 0))
	paid.Release()
	require.True(t, next.Resize(1, 0))
}

func TestASharedBodyCountsOnceUntilItsLastReaderIsDone(t *testing.T) {
	b, body := NewBudget(limit), make([]byte, 400)
	first, second := b.Pin(Owner{"ann", "a"}, body, 0), b.Pin(Owner{"bob", "a"}, body, 0)
	require.Nil(t, b.Pin(Owner{"cat", "a"}, make([]byte, 400), 0))
	first.Release()
	require.EqualValues(t, 400, b.Used())
	second.Release()
	require.Zero(t, b.Used())
	require.Empty(t, b.pinned)
}
