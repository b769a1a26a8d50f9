// Package netguard decides which addresses a tenant's URL may lead to.
package netguard

import (
	"net/netip"
	"slices"
)

// special holds the blocks of IANA's special-purpose registries that netip has no method for.
var special = prefixes(
	"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15", "198.51.100.0/24",
	"203.0.113.0/24", "240.0.0.0/4", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// Guard lets through public addresses, and those in the blocks that the operator has listed.
type Guard []netip.Prefix

// Allows judges an address that a name has already been resolved to.
func (g Guard) Allows(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	return within(g, address) || isPublic(address)
}

func isPublic(address netip.Addr) bool {
	if nat64.Contains(address) {
		embedded := address.As16()
		address = netip.AddrFrom4([4]byte(embedded[12:]))
	}
	return address.IsGlobalUnicast() && !address.IsPrivate() &&
		(address.Is4() || globalIPv6.Contains(address)) && !within(special, address)
}

func within(blocks []netip.Prefix, address netip.Addr) bool {
	return slices.ContainsFunc(blocks, func(block netip.Prefix) bool { return block.Contains(address) })
}
