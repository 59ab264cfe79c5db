"""Files to validated inputs. Knows no model."""
