"""The dialogs and the panel. They collect choices and show results, and decide nothing."""
