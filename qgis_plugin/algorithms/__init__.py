"""The Processing algorithms. The dialog runs these too, so all of the plugin's logic is here."""
