package netguard

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

// These are only judged. Nothing connects to them.
func TestOnlyPublicAddressesPass(t *testing.T) {
	for _, address := range []string{
		"127.0.0.1", "0.0.0.0", "0.1.2.3", "10.1.2.3", "172.16.0.1",
		"192.168.0.1", "169.254.0.1", "100.64.0.1", "224.0.0.1", "255.255.255.255",
		"198.18.0.1", "::", "::1", "::ffff:127.0.0.1", "::127.0.0.1", "fe80::1%eth0",
		"fd00::1", "ff02::1", "64:ff9b::10.0.0.1", "2002:7f00:1::", "2001::1",
	} {
		require.False(t, Guard{}.Allows(netip.MustParseAddr(address)), address)
	}
	for _, address := range []string{"11.0.0.1", "172.32.0.1", "::ffff:11.0.0.1", "2600::1", "64:ff9b::11.0.0.1"} {
		require.True(t, Guard{}.Allows(netip.MustParseAddr(address)), address)
	}
	listed := Guard(prefixes("10.1.0.0/16"))
	require.True(t, listed.Allows(netip.MustParseAddr("::ffff:10.1.2.3")))
	require.False(t, listed.Allows(netip.MustParseAddr("10.2.0.1")))
}
