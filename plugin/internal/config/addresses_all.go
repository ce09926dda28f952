package config

// HasEverybody reports whether the set has the word all, or a network as wide as 0.0.0.0/0.
func (a *Addresses) HasEverybody() bool {
	if a == nil {
		return false
	}
	for _, network := range a.networks {
		if network.Bits() == 0 {
			return true
		}
	}
	return a.all
}
