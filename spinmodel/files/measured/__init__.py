"""The exports of neutron instruments and their programs: one reader for each family."""
