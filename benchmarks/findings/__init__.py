"""The experiment behind docs/findings.md. `questions` lists what is asked, and `cells` measures each answer."""
