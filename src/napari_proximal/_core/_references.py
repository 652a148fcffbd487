"""The papers that a methods paragraph may cite, by the words with which it cites them."""

REFERENCES = {
    "Anscombe 1948": "The transformation of Poisson, binomial and negative-binomial data. "
    "Biometrika 35.",
    "Batson and Royer 2019": "Noise2Self: blind denoising by self-supervision. ICML.",
    "Biggs and Andrews 1997": "Acceleration of iterative image restoration algorithms. "
    "Applied Optics 36.",
    "Candès and others 2006": "Fast discrete curvelet transforms. "
    "Multiscale Modeling and Simulation 5.",
    "Carlotto 2005": "A cluster-based approach for detecting man-made objects and changes in "
    "imagery. IEEE Transactions on Geoscience and Remote Sensing 43.",
    "Chan and Esedoglu 2005": "Aspects of total variation regularized L1 function approximation. "
    "SIAM Journal on Applied Mathematics 65.",
    "Chaux and others 2007": "A variational formulation for frame-based inverse problems. "
    "Inverse Problems 23.",
    "Chaux, Duval and Pesquet 2006": "Image analysis using a dual-tree M-band wavelet transform. "
    "IEEE Transactions on Image Processing 15.",
    "Dabov and others 2007": "Image denoising by sparse 3-D transform-domain collaborative "
    "filtering. IEEE Transactions on Image Processing 16.",
    "Fan and de Queiroz 2003": "Identification of bitmap compression history: JPEG detection and "
    "quantizer estimation. IEEE Transactions on Image Processing 12.",
    "Fehrenbach, Weiss and Lorenzo 2012": "Variational algorithms to remove stationary noise: "
    "applications to microscopy imaging. IEEE Transactions on Image Processing 21.",
    "Geurts, Ernst and Wehenkel 2006": "Extremely randomized trees. Machine Learning 63.",
    "Gibson and Lanni 1992": "Experimental test of an analytical model of aberration in an "
    "oil-immersion objective lens used in three-dimensional light microscopy. "
    "Journal of the Optical Society of America A 9.",
    "Jackson and others 2005": "An algorithm for optimal partitioning of data on an interval. "
    "IEEE Signal Processing Letters 12.",
    "Kingsbury 2001": "Complex wavelets for shift invariant analysis and filtering of signals. "
    "Applied and Computational Harmonic Analysis 10.",
    "Lefkimmiatis and others 2012": "Hessian-based norm regularization for image restoration "
    "with biomedical applications. IEEE Transactions on Image Processing 21.",
    "Lucy 1974": "An iterative technique for the rectification of observed distributions. "
    "Astronomical Journal 79.",
    "Meyer 2001": "Oscillating Patterns in Image Processing and Nonlinear Evolution Equations. "
    "American Mathematical Society.",
    "Monasse and Guichard 2000": "Fast computation of a contrast-invariant image representation. "
    "IEEE Transactions on Image Processing 9.",
    "Nielsen 2007": "The regularized iteratively reweighted MAD method for change detection in "
    "multi- and hyperspectral data. IEEE Transactions on Image Processing 16.",
    "Osher, Solé and Vese 2003": "Image decomposition and restoration using total variation "
    "minimization and the H⁻¹ norm. Multiscale Modeling and Simulation 1.",
    "Richardson 1972": "Bayesian-based iterative method of image restoration. "
    "Journal of the Optical Society of America 62.",
    "Rudin, Osher and Fatemi 1992": "Nonlinear total variation based noise removal algorithms. "
    "Physica D 60.",
    "Stein 1981": "Estimation of the mean of a multivariate normal distribution. "
    "Annals of Statistics 9.",
    "van Dokkum 2001": "Cosmic-ray rejection by Laplacian edge detection. "
    "Publications of the Astronomical Society of the Pacific 113.",
    "Venkatakrishnan and others 2013": "Plug-and-play priors for model based reconstruction. "
    "IEEE GlobalSIP.",
    "Weiss 2008": "Algorithmes rapides d'optimisation convexe. Applications à la restauration "
    "d'images et à la détection de changements. PhD thesis, Université de Nice Sophia Antipolis.",
    "Xu, Zheng and Jia 2013": "Unnatural L0 sparse representation for natural image deblurring. "
    "CVPR.",
    "Zhu and Woodcock 2014": "Continuous change detection and classification of land cover using "
    "all available Landsat data. Remote Sensing of Environment 144.",
}
